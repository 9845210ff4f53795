from .analysis.analyze import analyze as analyze
from .benchmarking.benchmark import benchmark as benchmark
from .calibration.calibrate import calibrate as calibrate
from .comparison.compare import compare as compare
from .embedding.embed import embed as embed
from .other_programs.score import score as score
from .surrogate_test.surrogates import surrogates as surrogates
from .tabulation.summary import summary as summary
