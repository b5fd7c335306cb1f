"""The Loader with subsets, samplers, the caller's labels, and transforms that give several things."""

from collections import namedtuple
from itertools import cycle, islice

import numpy as np
import pytest
import torch
from support.scenes import scene, write_streams
from torch.utils.data import DataLoader, DistributedSampler, Subset, WeightedRandomSampler, random_split

import gpucodec
from gpucodec.torch import Dataset, Loader

COUNT = 7


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each picture is a class of its own, so that a label tells which it is."""
    pictures = {f"{n}/a.png.gpc": scene(24, 32, seed=n) for n in range(COUNT)}
    return write_streams(tmp_path_factory.mktemp("classes"), pictures)


def labels_of(loader):
    return [labels.tolist() for _, labels in loader]


def test_splits_and_their_subsets_give_their_own_samples(folder):
    dataset = Dataset(folder)
    first, second = random_split(dataset, [5, 2], torch.Generator().manual_seed(0))
    assert labels_of(Loader(second, 2)) == [second.indices]
    assert sorted(labels_of(Loader(first, 9, shuffle=True))[0]) == sorted(first.indices)
    ((images, labels),) = Loader(Subset(first, torch.tensor([-1, 0])), 2)
    assert labels.tolist() == [first.indices[-1], first.indices[0]]
    assert torch.equal(images[1], first[0][0])
    assert list(Loader(Subset(dataset, []))) == []


@pytest.mark.filterwarnings("ignore:skipped")
def test_a_skipped_sample_is_replaced_only_from_its_own_split(tmp_path):
    write_streams(tmp_path, {"0/a.gpc": b"junk", "1/a.gpc": scene(8, 8), "2/a.gpc": scene(8, 8)})
    split = Subset(Dataset(tmp_path, errors="skip"), [0, 2])
    assert labels_of(Loader(split, rank=0, world_size=2)) == [[2]]


def test_a_sampler_s_indices_are_taken_as_they_come_and_each_gets_its_own_crop(folder):
    dataset = Dataset(folder, crop=8)
    loader = Loader(Subset(dataset, range(2, COUNT)), 2, sampler=[4, 0, 0, 0, 1], drop_last=True)
    assert (len(loader), labels_of(loader)) == (2, [[6, 2], [2, 2]])
    ((images, labels),) = Loader(dataset, 4, sampler=WeightedRandomSampler(torch.eye(COUNT)[3], 4))
    assert labels.tolist() == [3] * 4
    assert len(images.unique(dim=0)) == 4


def test_a_sampler_may_have_no_end(folder):
    assert labels_of(islice(Loader(Dataset(folder), 2, sampler=cycle([5, 1, 3])), 2)) == [[5, 1], [3, 5]]


def test_set_epoch_reaches_a_distributed_sampler(folder):
    dataset = Dataset(folder)
    sampler = DistributedSampler(dataset, num_replicas=2, rank=1)
    loader = Loader(dataset, COUNT, sampler=sampler)
    loader.set_epoch(5)
    assert (sampler.epoch, labels_of(loader)) == (5, [list(sampler)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": [0], "shuffle": True}, "Leave out shuffle"),
        ({"sampler": [0], "rank": 0, "world_size": 2}, "Leave out rank"),
        ({"sampler": 3}, "sampler must give indices"),
        ({"sampler": [[0, 1], [2]]}, "one integer for each sample"),
        ({"sampler": [0.5]}, "one integer for each sample"),
        ({"sampler": [COUNT]}, "index 7, but there are 7"),
    ],
)
def test_a_wrong_sampler_is_refused(folder, options, message):
    with pytest.raises(gpucodec.ArgumentError, match=message):
        list(Loader(Dataset(folder), **options))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({f"{n}/a.png": 10 - n for n in range(COUNT)}, [10, 9]),
        ({f"{n}/a.png.gpc": n / 2 for n in range(COUNT)}, [0, 0.5]),
        (lambda name: "odd" if int(name[0]) % 2 else "whole pairs", [1, 0]),
        (np.eye(COUNT, 2, dtype=np.float32), [[1, 0], [0, 1]]),
        (torch.arange(COUNT) + 3, [3, 4]),
    ],
    ids=["dict", "floats", "strings", "rows", "tensor"],
)
def test_the_caller_s_labels_replace_the_folders(folder, labels, expected):
    dataset = Dataset(folder, labels=labels)
    assert labels_of(Loader(dataset, 2))[0] == labels_of(DataLoader(dataset, 2))[0] == expected
    assert dataset.classes == (["odd", "whole pairs"] if callable(labels) else [])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"0/a.png": 1}, "nothing for 6 samples, first '1/a.png'"),
        ([1], "1 values for 7"),
        ("a.csv", "a dict"),
    ],
)
def test_labels_that_do_not_fit_are_refused(folder, labels, message):
    with pytest.raises(gpucodec.ArgumentError, match=message):
        Dataset(folder, labels=labels)


def test_targets_and_the_transform_may_be_assigned(folder):
    dataset = Dataset(folder)
    loader, (plain, _) = Loader(dataset, 2), dataset[0]
    dataset.targets[0] = 9
    dataset.transform = torch.neg
    images, labels = next(iter(loader))
    assert labels.tolist() == [dataset[0][1], 1] == [9, 1]
    assert torch.equal(images[0], -plain)
    assert torch.equal(dataset[0][0], -plain)
    dataset.targets = [1]
    with pytest.raises(gpucodec.ArgumentError, match="targets has 1 labels for 7"):
        dataset[0]


def test_a_subclass_that_applies_its_own_transform_gets_it_once(folder):
    class Negatives(Dataset):
        def __getitem__(self, index):
            return self.transform(super().__getitem__(index)[0])

    dataset = Negatives(folder)
    dataset.transform = torch.neg
    assert torch.equal(dataset[0], -Dataset(folder)[0][0])


def test_a_transform_may_give_tuples_and_dicts(folder):
    views = namedtuple("Views", "left right")

    def split(image):
        return {"views": views(*image.chunk(2, -1)), "size": image.shape[1:], "kind": "photo"}

    dataset = Dataset(folder, transform=split)
    batch, labels = next(iter(Loader(dataset, 3)))
    assert torch.equal(torch.cat(batch["views"], -1), next(iter(Loader(Dataset(folder), 3)))[0])
    assert batch["views"].left.shape == (3, 3, 24, 16)
    assert [side.tolist() for side in batch["size"]] == [[24] * 3, [32] * 3]
    assert (batch["kind"], labels.tolist()) == (["photo"] * 3, [0, 1, 2])
    dataset.transform = lambda image: {int(image.sum()): image}
    with pytest.raises(gpucodec.ArgumentError, match=r"0/a\.png\.gpc \(the keys .* 1/a\.png\.gpc"):
        list(Loader(dataset, 2))
