"""Print the comparison of methods in docs/accuracy.md, through `rtcx.study.benchmark`.

python -m tools.compare_methods [--data FOLDER] [--out FOLDER] [--jobs N]
"""

import argparse
import warnings
from pathlib import Path

from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

import rtcx
from rtcx.study.benchmarking.result import HEADER, cells
from tools.accuracy import print_markdown
from tools.data import add_data_option
from tools.switch.cases import (
    IMAGINED,
    OPENBCI_CHANNELS,
    OPENBCI_CUES,
    OPENBCI_IDLE,
    RUNS,
    openbci_days,
    runs_by_subject,
)


def methods() -> dict[str, object]:
    """Return each method with its usual settings. None of them was tuned on these recordings."""
    covariance = make_pipeline(Covariances("oas"), TangentSpace())
    measures = rtcx.ComplexityFeatures(["omega_temporal", "sample_entropy"])
    complexity = make_pipeline(measures, SimpleImputer(), StandardScaler())
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    logistic = LogisticRegression(max_iter=1000)
    return {
        "rtcx": None,
        "CSP, LDA": make_pipeline(Covariances("oas"), CSP(nfilter=6), lda),
        "pyRiemann": make_pipeline(covariance, logistic),
        "Complexity": make_pipeline(complexity, logistic),
        "pyRiemann + complexity": make_pipeline(make_union(covariance, complexity), logistic),
    }


def people(folder: Path) -> dict[str, list[rtcx.Recording]]:
    """Return one sitting of each person. S003 is left out, since its rest is too noisy to score."""
    found = runs_by_subject(folder, (*RUNS[IMAGINED], 1))
    found.pop("S003", None)
    return found | {"OpenBCI": openbci_days(folder)["day 3"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--out", type=Path, help="write the tables and the report here")
    parser.add_argument("--jobs", type=int, help="how many calibrations at once")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rtcx.InputWarning)
    result = rtcx.study.benchmark(
        people(arguments.data),
        methods(),
        rtcx.Config(montage=OPENBCI_CHANNELS),
        out=arguments.out,
        false_alarms=1.0,
        cues=["T1=left", "T2=right", *OPENBCI_CUES, *(f"{label}=idle" for label in OPENBCI_IDLE)],
        jobs=arguments.jobs,
    )
    # The last column is a time, which depends on the machine.
    print_markdown("Methods", HEADER[:-1], (cells(row)[:-1] for row in result.table.itertuples()))
    hits = result.by_person.pivot_table("hits_at_one_a_minute", "method", "person", sort=False)
    print(hits.round(2), result.differences.round(2).to_string(), *result.errors, sep="\n\n")


if __name__ == "__main__":
    main()
