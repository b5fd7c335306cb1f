"""Whole collections of files, on one machine or a Dask cluster.

`storage` knows where files lie, `shards` packs them into tar files, `running` spreads work over threads or
workers, and `commands` says what is done with each file. `api` and `reader` are the ways in.
"""
