"""The kinds of data. Each folder holds all that is special to one: its folds, candidates, features and stored form."""

from rankmend.modalities.base import Modality
from rankmend.modalities.images.modality import Image
from rankmend.modalities.matrix.modality import Matrix
from rankmend.modalities.operators.film_modality import Films
from rankmend.modalities.operators.flow_modality import Flows, FlowsWithPatterns
from rankmend.modalities.records.modality import Records
from rankmend.modalities.tensors.modality import Cubes
from rankmend.modalities.timeseries.modality import TimeSeries

# The most specific comes first, and shapes the fold. `Matrix`, the low-rank fit alone, always applies.
MODALITIES: tuple[type[Modality], ...] = (Cubes, Films, FlowsWithPatterns, Flows, Image, TimeSeries, Records, Matrix)
