"""The commands that have no public function, and a collection's files whether loose or in shards."""

from gpucodec._collection.commands import recode
from gpucodec._collection.commands import verify as verifying
from gpucodec._collection.commands.output import Output
from gpucodec._collection.running.job import Settings
from gpucodec._collection.shards.catalogue import Catalogue
from gpucodec._collection.storage import place_of
from gpucodec._collection.storage.selection import Selection


def verify(path, against=None, **settings):
    return verifying.verify(path, against, Selection.parse(), Settings(**settings))


def truncate(source, destination, bpp, **settings):
    return recode.recode(source, Output(destination), recode.Truncation(bpp), Settings(**settings))


def transcode(source, destination, entropy, shards=None):
    return recode.recode(source, Output(destination, shards=shards), recode.Transcoding(entropy), Settings())


def stored(location):
    return dict(sorted((item.name, item.span.read()) for item in Catalogue(place_of(location)).items()))
