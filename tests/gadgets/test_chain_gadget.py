import hashlib
import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from raw_files import phantom_kspace
from scenes import as_kspace

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.settings import Settings
from cdl_lambda.gadgets import chain
from cdl_lambda.gadgets.recon import cdl_gadget
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget
from cdl_lambda.gadgets.scheduling.read_ahead import read_ahead

SLICES = [as_kspace(data) for data in phantom_kspace(4, noise=0.1)]
PLAIN = Settings(method="zero-filled")
PATIENCE = 120


def test_pixels_do_not_depend_on_workers_or_neighbours(monkeypatch):
    gadget = CdlGadget(Settings())
    monkeypatch.setattr(cdl_gadget, "usable_cores", lambda: 1)
    alone = [image.pixels for kspace in SLICES for image in gadget(kspace)]
    monkeypatch.setattr(cdl_gadget, "usable_cores", lambda: 3)
    np.testing.assert_array_equal([image.pixels for image in gadget.images(SLICES)], alone)


def test_an_image_does_not_wait_for_more_input():
    delivered = threading.Event()

    def scanner():
        yield SLICES[0]
        assert delivered.wait(PATIENCE)
        yield SLICES[1]

    images = CdlGadget(PLAIN).images(scanner())
    next(images)
    delivered.set()
    assert len(list(images)) == 1


def test_images_come_before_the_error_that_follows_them():
    def scanner():
        yield from SLICES
        raise InputError("cut off")

    images = []
    with pytest.raises(InputError, match="cut off"):
        images.extend(CdlGadget(PLAIN).images(scanner()))
    assert len(images) == len(SLICES)


def test_one_failure_does_not_stop_the_other_slices():
    results = CdlGadget(Settings()).each([as_kspace(SLICES[0].data, 0), SLICES[1]])
    with pytest.raises(InputError, match="no sample"):
        list(next(results)[1])
    assert len(list(next(results)[1])) == 1


def test_reading_ahead_is_bounded_and_ends_on_close():
    drawn, readers = [], []

    def source():
        readers.append(threading.current_thread())
        for number in range(1000):
            drawn.append(number)
            yield number

    items = read_ahead(source(), 2)
    assert [next(items), next(items)] == [0, 1]
    items.close()
    readers[0].join(PATIENCE)
    assert not readers[0].is_alive()
    assert len(drawn) <= 4


def test_a_changed_dictionary_is_noticed_and_recorded_without_its_folder(tmp_path):
    path = tmp_path / "mine.npy"
    settings, images = Settings(dictionary=str(path), strength=0.5), []
    for count in (3, 4):
        np.save(path, np.random.default_rng(count).normal(size=(count, 5, 5)))
        assert CdlGadget(settings).method.dictionary is CdlGadget(settings).method.dictionary
        images += CdlGadget(settings)(SLICES[0])
        assert images[-1].provenance["dictionary_sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert not np.array_equal(images[0].pixels, images[1].pixels)
    record = images[1].provenance
    assert (record["method"], record["model"], record["dictionary"]) == ("cdl", "default", "mine.npy")
    assert json.loads(record["settings"])["strength"] == 0.5
    assert tmp_path.name not in str(record)


def test_an_absent_device_is_named():
    with pytest.raises(InputError, match="cuda:99"):
        CdlGadget(Settings(device="cuda:99"))


def test_image_stages_run_in_order_and_hold_no_image_back(monkeypatch):
    delivered = threading.Event()

    def scanner():
        yield SLICES[0]
        assert delivered.wait(PATIENCE)
        yield SLICES[1]

    def stage(change):
        return lambda settings, report: (
            lambda kspace, images: (replace(one, pixels=change(one.pixels)) for one in images)
        )

    plain = [image.pixels for image in chain.last_stage(PLAIN).images(SLICES[:2])]
    monkeypatch.setattr(chain, "IMAGE_STAGES", (stage(lambda pixels: pixels + 1), stage(lambda pixels: 2 * pixels)))
    images = chain.last_stage(PLAIN).images(scanner())
    first = next(images)
    delivered.set()
    np.testing.assert_array_equal([image.pixels for image in (first, *images)], 2 * (np.array(plain) + 1))
