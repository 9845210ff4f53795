"""Print a table of docs/accuracy.md: how well each set of electrodes detects imagined fists.

python -m tools.montages [--data FOLDER]
"""

import argparse
import warnings
from itertools import takewhile

from threadpoolctl import threadpool_limits

from rtcx import Config, InputWarning
from rtcx.channels.montage import CYTON_WIRING, MOTOR22
from tools.accuracy import print_markdown
from tools.data import add_data_option
from tools.switch.cases import IMAGINED, cases
from tools.switch.figure import hits_at_one_a_minute, pooled
from tools.switch.trying import try_calibration

MONTAGES = {
    "C3 and C4 alone": ("C3", "C4"),
    "8: the Cyton's default wiring": CYTON_WIRING,
    "8: the Unicorn's": ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"),
    "8: `cyton8`": Config.load("cyton8").source.channels,
    "16: the Daisy's default wiring, `cyton16`": Config.load("cyton16").source.channels,
    "16: `daisy16`": Config.load("daisy16").source.channels,
    "22: the default": MOTOR22,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    warnings.simplefilter("ignore", InputWarning)
    threadpool_limits(1)
    people = list(takewhile(lambda case: case.task == IMAGINED, cases(parser.parse_args().data)))
    rows = []
    for name, montage in MONTAGES.items():
        config = Config(montage=montage, measures=("omega",))
        figures = [hits_at_one_a_minute(try_calibration(case, config).traces) for case in people]
        rows.append((name, *(f"{figure.hit_rate:.0%}" for figure in (*figures, pooled(figures)))))
    header = ("Electrodes", *(case.name for case in people), "All")
    print_markdown("Imagined fists hit, at one false alarm a minute", header, rows)


if __name__ == "__main__":
    main()
