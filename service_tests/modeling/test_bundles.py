"""The bundle as a file. test_checking.py has the models that are whole but make no sense."""

import hashlib
import io
import json
import zipfile

import numpy as np
import pytest

from conformald.errors import InvalidInput, LimitExceeded
from conformald.modeling import ModelLimits, ModelSettings, fit_model
from conformald.modeling.bundles import read_bundle, read_versioned_bundle, write_bundle
from conformald.tables import from_records
from service_tests.modeling.helpers import houses


@pytest.fixture(scope="module")
def state():
    return fit_model(from_records(houses(40), "price"), ModelSettings(dataset="houses"))


@pytest.fixture(scope="module")
def bundle(state):
    write_bundle(state, file := io.BytesIO(), 7)
    return file.getvalue()


def members_of(bundle):
    with zipfile.ZipFile(io.BytesIO(bundle)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def sealed(members, compression=zipfile.ZIP_STORED):
    """A bundle as the manual describes it, with a right checksum."""
    with zipfile.ZipFile(file := io.BytesIO(), "w", compression) as archive:
        archive.comment = bytes(64)
        for name, content in members.items():
            archive.writestr(name, content)
    content = file.getvalue()[:-64]
    return io.BytesIO(content + hashlib.sha256(content).hexdigest().encode())


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def test_a_model_comes_back_with_its_version_and_equal_models_give_equal_bytes(state, bundle, tmp_path):
    write_bundle(state, tmp_path / "again", 7)
    assert (tmp_path / "again").read_bytes() == bundle
    for file in (tmp_path / "again", sealed(members_of(bundle))):
        read, version = read_versioned_bundle(file, ModelLimits())
        assert (json.dumps(read.meta), version) == (json.dumps(state.meta), 7)
        for name in ("cells", "target", "holdout_rows", "design"):
            np.testing.assert_array_equal(read.arrays[name], state.arrays[name], strict=True)


def test_any_flipped_bit_cut_or_addition_is_refused(bundle):
    places = [*range(0, len(bundle), 97), *range(len(bundle) - 90, len(bundle))]
    flipped = [bundle[:at] + bytes([bundle[at] ^ 1]) + bundle[at + 1 :] for at in places]
    for harmed in (*flipped, *(bundle[:at] for at in places), bundle + b"\n", bundle * 2):
        with pytest.raises(InvalidInput, match=r"checksum|does not start as a bundle"):
            read_bundle(io.BytesIO(harmed))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"target.npy": npy(np.array([{}], dtype=object))}, "not plain numbers"),
        ({"target.npy": npy(np.ones(40))[:-8]}, "size that it declares"),
        ({"target.npy": npy(np.ones(39))}, "not consistent"),
        ({"../target.npy": npy(np.ones(40))}, "not an array"),
        ({f"{number}.npy": b"" for number in range(1001)}, "more than 1,000 members"),
        ({f"{number:0999}": b"" for number in range(1100)}, "list of members is longer"),
        ({"bundle.json": b"[" * 100_000}, "do not make a model"),
        ({"bundle.json": b'{"format_version": 2}'}, "format 2, which is newer"),
    ],
)
def test_a_sound_archive_of_something_else_is_refused(bundle, changes, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_bundle(sealed(members_of(bundle) | changes))


def test_a_large_bundle_ends_in_a_zip64_record_and_is_read_alike(state, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP_FILECOUNT_LIMIT", 1)
    write_bundle(state, file := io.BytesIO())
    assert b"PK\x06\x06" in file.getvalue()[-200:]
    np.testing.assert_array_equal(read_bundle(file).arrays["target"], state.arrays["target"])


def test_a_bundle_cannot_expand_or_pass_the_limits(bundle):
    with pytest.raises(InvalidInput, match="compressed"):
        read_bundle(sealed(members_of(bundle), zipfile.ZIP_DEFLATED))
    with pytest.raises(LimitExceeded, match="max_design_cells"):
        read_bundle(io.BytesIO(bundle), ModelLimits(max_design_cells=100))
