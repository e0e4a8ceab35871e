from .api.comparison import compare as compare
from .api.fit import Fit as Fit
from .api.mle_fit import MLEFit as MLEFit
from .api.mle_fit import likelihood_ratio_test as likelihood_ratio_test
from .api.validation import validate as validate
from .data.dart import conversion_rates as conversion_rates
from .data.detections import Detections as Detections
from .data.detections import read_detections as read_detections
from .data.histories import Histories as Histories
from .data.histories import MArray as MArray
from .data.inspection import inspect_file as inspect_file
from .data.reading import read_histories as read_histories
from .editor import edit_design as edit_design
from .errors import BayesRRWarning as BayesRRWarning
from .errors import InputError as InputError
from .families.cjs import CJS as CJS
from .families.css import CSS as CSS
from .families.lifecycle import LifeCycle as LifeCycle
from .families.network import Network as Network
from .families.radio import RadioTag as RadioTag
from .families.radio import radio_sequence as radio_sequence
from .studies.batch import run_batch as run_batch
from .studies.catalogue import list_studies as list_studies
from .studies.saved_fits import load_fit as load_fit
from .studies.study_file import load_study as load_study

__version__: str
