"""`list`, `derive` and `run`."""

from argparse import Namespace

from symqu import examples
from symqu.cli import summary
from symqu.cli.console import Console, Exit
from symqu.cli.output import Output
from symqu.cli.run import run
from symqu.cli.study import Source, Study


def list_examples(args: Namespace, console: Console) -> Exit:
    width = max(map(len, examples.names()))
    for name in examples.names():
        console.emit(f"{name:{width}}  {examples.load(name).__doc__}")
    return Exit.OK


def derive(args: Namespace, console: Console) -> Exit:
    source = Source.find(args.model)
    output = args.out and Output(args.out, source.name, ["tex"], args.overwrite)
    dynamics = Study(source).dynamics(args.derivation, args.order, args.frame, args.set)
    console.step(f"The equations of {source} are {summary.equations(dynamics)}.")
    document = dynamics.latex(standalone=True, pages=args.pages)
    if not output:
        console.emit(document)
        return Exit.OK
    if moved := output.claim():
        console.warn(moved)
    output.write("tex", document)
    console.report(f"Wrote {output.listing(['tex'])}")
    return Exit.OK


COMMANDS = {"list": list_examples, "derive": derive, "run": run}
