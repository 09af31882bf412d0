"""`eh-aoi`: picks a command, and turns users' mistakes into one line on standard error."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from eh_aoi_env import __version__
from eh_aoi_env.errors import InputError, MissingExtraError
from eh_aoi_env.support.compiling import announcing
from eh_aoi_env.support.terminal import printable, tell
from eh_aoi_env.support.validation import one_of

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130

_COMPILING = "compiling for this machine; later runs read a cache"

# name: (module, summary). A module is imported only when its command runs.
COMMANDS = {
    "compare": ("compare", "set the tuned baselines, agents and the optimum or bound side by side"),
    "train": ("train", "train a PPO, A2C or DQN agent"),
    "figures": ("figures", "draw the paper's comparison of the four schemes"),
    "solve": ("solve", "find the least mean age and a policy that reaches it"),
    "sweep": ("sweep", "run a grid of scenarios or networks, policies and seeds from a TOML file"),
    "score": ("score", "score your own learner on a benchmark suite"),
    "inspect": ("inspect_trace", "say what an energy or loss trace holds"),
    "export": ("export", "write a policy for C or MATLAB, or a model for another solver"),
    "bench": ("bench", "measure speed beside other environments and methods"),
}


def _usage() -> str:
    lines = [f"  {name:<9}{summary}" for name, (_, summary) in COMMANDS.items()]
    return "\n".join(
        [
            "usage: eh-aoi COMMAND [OPTIONS]",
            "",
            *lines,
            "",
            "eh-aoi COMMAND --help lists a command's options.",
        ]
    )


def run_command(name: str, arguments: Sequence[str]) -> int:
    """Run one command and give its exit status."""
    try:
        module, _ = COMMANDS[one_of("command", name, COMMANDS)]
        with warnings.catch_warnings(), announcing(partial(tell, _COMPILING)):
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            return int(import_module(f"eh_aoi_env.scripts.{module}").main(arguments))
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, MissingExtraError, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        tell("interrupted")
        return EXIT_INTERRUPTED


def spare_the_collector() -> None:
    """Have the garbage collector run rarely.

    Imports make many objects that live until the process ends. The collector would search them again and
    again, which takes a fifth of the time of a short command.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `eh-aoi`.

    Args:
        arguments: The command and its flags; by default, those of this process.

    Returns:
        The exit status: 0, or 1 if a cell failed, 2 for bad input, and 130 after Ctrl-C.
    """
    if arguments is None:  # only then is the process ours to tune
        spare_the_collector()
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name in ("-h", "--help", "--version"):
        print(f"eh-aoi {__version__}" if name == "--version" else _usage())
        return 0
    return run_command(name, rest)


if __name__ == "__main__":
    sys.exit(main())
