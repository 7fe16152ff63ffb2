"""The command line. Nothing heavy is imported until a command needs it."""

import traceback
from collections.abc import Sequence

from symqu.cli.arguments import parser
from symqu.cli.console import Console, Exit
from symqu.cli.model_file import fault_in_file
from symqu.errors import SymquError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    console = Console()
    try:
        args = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    console.quiet = getattr(args, "quiet", False)
    try:
        from symqu.cli.commands import COMMANDS

        with console.plain_warnings():
            return int(COMMANDS[args.command](args, console))
    except KeyboardInterrupt:
        console.tell("symqu: interrupted.")
        return int(Exit.INTERRUPTED)
    except (Exception, SystemExit) as error:
        fault = fault_in_file(error)
        if fault or isinstance(error, SymquError):
            console.tell(f"symqu: error: {fault or error}")
            return int(Exit.REFUSED)
        # Python's own code for a crash is 1, which here means that verification failed.
        traceback.print_exc()
        return int(Exit.CRASH)
