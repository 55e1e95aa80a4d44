"""Files that another program replaces while we read them."""

import hashlib
import os
import threading

import numpy as np
import pytest
import torch
from plain_maths import small_model

from cdl_lambda.config import file_bytes
from cdl_lambda.config.assets import describe, load_dictionary, load_model, write_model
from cdl_lambda.config.dictionary_file import write_dictionary
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.tensor_file import TensorFile
from cdl_lambda.core.dictionary import Dictionary

READS = 300


def filters(count):
    return np.random.default_rng(count).normal(size=(count, 5, 5))


def dictionary(path, count):
    write_dictionary(path, Dictionary(torch.from_numpy(filters(count))), {"count": count})


def model(path, count):
    written = small_model("scalar")
    written.net.log_scale.data.fill_(count)
    write_model(path, written, {"count": count, "padding": "x" * 64 * count})


def checkpoint(path, count):
    TensorFile("checkpoint", {"x": torch.full((99 * count,), count)}, {"step": count}, {}).write(path)


def seen_in_dictionary(path):
    asset = load_dictionary(path)
    return asset.digest, {len(asset.value), asset.provenance.get("count", len(asset.value))}


def seen_in_model(path):
    asset = load_model(path)
    return asset.digest, {int(asset.value.net.log_scale), asset.provenance["count"]}


def seen_in_description(path):
    facts = describe(path)
    return facts["sha256"], {int(facts["filters"]), int(facts["count"])}


def seen_in_checkpoint(path):
    stored = TensorFile.read(path, "checkpoint")
    return None, {stored.content["step"], *stored.tensors["x"].tolist()}


@pytest.mark.parametrize(
    ("suffix", "write", "read"),
    [
        (".safetensors", dictionary, seen_in_dictionary),
        (".npy", lambda path, count: np.save(path, filters(count)), seen_in_dictionary),
        (".safetensors", dictionary, seen_in_description),
        (".safetensors", model, seen_in_model),
        (".safetensors", checkpoint, seen_in_checkpoint),
    ],
)
def test_header_tensors_and_digest_are_of_one_version_beside_a_writer(tmp_path, suffix, write, read):
    versions = {count: tmp_path / f"{count}{suffix}" for count in (2, 7)}
    for count, version in versions.items():
        write(version, count)
    digests = {count: hashlib.sha256(version.read_bytes()).hexdigest() for count, version in versions.items()}
    path, done = tmp_path / f"live{suffix}", threading.Event()
    os.link(versions[7], path)

    def keep_replacing():
        while not done.is_set():
            for version in versions.values():
                os.link(version, tmp_path / "draft")
                (tmp_path / "draft").replace(path)
                done.wait(1e-5)

    writer = threading.Thread(target=keep_replacing)
    writer.start()
    try:
        seen = [read(path) for _ in range(READS)]
    finally:
        done.set()
        writer.join()
    for digest, counts in seen:
        (count,) = counts
        assert digest in (None, digests[count])


def test_a_file_that_is_written_in_place_is_read_again_or_refused(tmp_path, monkeypatch):
    path, fstat = tmp_path / "growing", os.fstat
    path.write_bytes(b"a")
    pending = [b"b"]

    def fstat_then_append(descriptor):
        status = fstat(descriptor)
        if pending:
            with path.open("ab") as file:
                file.write(pending.pop())
        return status

    monkeypatch.setattr(file_bytes.os, "fstat", fstat_then_append)
    assert file_bytes.FileBytes.read(path).content == b"ab"
    pending += [b"c"] * 100
    with pytest.raises(InputError, match="growing is still being written"):
        file_bytes.FileBytes.read(path)
