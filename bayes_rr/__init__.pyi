from .api.cjs import CJS as CJS
from .api.comparison import compare as compare
from .api.comparison import likelihood_ratio_test as likelihood_ratio_test
from .api.comparison import validate as validate
from .api.css import CSS as CSS
from .api.fit import Fit as Fit
from .api.lifecycle import LifeCycle as LifeCycle
from .api.mle_fit import MLEFit as MLEFit
from .api.network import Network as Network
from .api.radio import RadioTag as RadioTag
from .api.radio_sequence import radio_sequence as radio_sequence
from .data.detections.reads import Detections as Detections
from .data.detections.reads import read_detections as read_detections
from .data.formats.dart import conversion_rates as conversion_rates
from .data.histories import Histories as Histories
from .data.histories import MArray as MArray
from .data.inspection import inspect_file as inspect_file
from .data.reading import read_histories as read_histories
from .editor import edit_design as edit_design
from .errors import BayesRRWarning as BayesRRWarning
from .errors import InputError as InputError
from .studies.batch import run_batch as run_batch
from .studies.catalogue import list_studies as list_studies
from .studies.saved_fits import load_fit as load_fit
from .studies.study_file import load_study as load_study

__version__: str
