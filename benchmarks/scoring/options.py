"""The options of a benchmark that runs machines over seeds."""

import argparse
from pathlib import Path

from scoring.fitness import LEGEND

SEEDS = 10


def parser_for(description: str, names: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description + LEGEND, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=names)
    parser.add_argument("--seeds", type=int, default=SEEDS, help=f"how many ({SEEDS})")
    parser.add_argument("--first-seed", type=int, default=100, help="(100)")
    parser.add_argument("--workers", type=int, help="processes (one for each core)")
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="draw the first seed's inputs")
    return parser


def parse(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """The folder for plots is made now, so that a bad one is refused before minutes are spent."""
    chosen = parser.parse_args()
    counts = [count for count in (chosen.seeds, chosen.workers) if count is not None]
    if chosen.first_seed < 0 or any(count < 1 for count in counts):
        parser.error("--seeds and --workers must be at least 1, and --first-seed at least 0.")
    if chosen.plots:
        try:
            chosen.plots.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"--plots: {error}")
    return chosen
