from pathlib import Path

import pytest

from cdl_lambda.config.catalogue import locate, shipped
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.config.loader import apply_overrides, load_settings
from cdl_lambda.config.settings import Settings


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def test_the_promised_presets_differ_and_the_default_is_the_schemas():
    presets = [load_settings(name) for name in ("default", "paper", "fast", "zero-filled")]
    assert len(set(presets)) == 4
    assert presets[0] == load_settings() == Settings()


@pytest.mark.parametrize("name", shipped("presets"))
def test_a_preset_names_only_what_ships(name):
    settings = load_settings(name)
    assert locate("models", settings.model).is_file()
    assert locate("dictionaries", settings.dictionary).is_file()


def test_overrides_win_over_the_file_and_the_file_over_its_preset(tmp_path):
    file = write(tmp_path / "a.yaml", "preset: paper\niterations: 3\nstrength: 2\ninput:\n  key: a\n  axes: xy\n")
    settings = load_settings(file, {"strength": "0.5", "input.key": "b"})
    expected = {"iterations": 3, "strength": 0.5, "input": InputSettings(key="b", axes="xy")}
    assert settings == load_settings("paper").model_copy(update=expected)


def test_another_preset_keeps_the_files_own_values(tmp_path):
    file = write(tmp_path / "a.yaml", "preset: paper\nstrength: 2\n")
    assert load_settings(file, {"preset": "FAST"}) == load_settings("fast", {"strength": 2})


def test_overrides_keep_the_base_but_a_preset_keeps_only_the_site():
    site = {"device": "cuda:1", "input.matrix": "8,6,1", "input.merge_counters": "none"}
    base = load_settings("paper", {**site, "strength": 3})
    assert apply_overrides(base, {}) == base
    assert apply_overrides(base, {"upsample": "4"}) == base.model_copy(update={"upsample": 4})
    assert apply_overrides(base, {"preset": "fast"}) == load_settings("fast", site)


def test_a_preset_is_never_a_path(tmp_path):
    with pytest.raises(InputError, match="unknown preset"):
        apply_overrides(Settings(), {"preset": str(write(tmp_path / "a.yaml", "strength: 2"))})


def test_paths_in_a_file_are_relative_to_it_and_those_in_overrides_are_not(tmp_path, monkeypatch):
    write(tmp_path / "site" / "a.yaml", "dictionary: filters/mine.npy\nmodel: ../m.safetensors\n")
    monkeypatch.chdir(tmp_path)
    settings = load_settings("site/a.yaml")
    assert Path(settings.dictionary) == tmp_path / "site/filters/mine.npy"
    assert Path(settings.model).resolve() == tmp_path / "m.safetensors"
    assert load_settings("site/a.yaml", {"dictionary": "other.npy"}).dictionary == "other.npy"


def test_a_bare_word_in_a_file_stays_a_name(tmp_path):
    assert load_settings(write(tmp_path / "a.yaml", "dictionary: defualt")).dictionary == "defualt"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"strenght": 1}, "unknown setting 'strenght'; did you mean 'strength'"),
        ({"Iterations": 1}, "did you mean 'iterations'"),
        ({"dict": "a"}, "did you mean 'dictionary'"),
        ({"prest": "fast"}, "did you mean 'preset'"),
        ({"axes": "xy"}, "did you mean 'input.axes'"),
        ({"input": {"strength": 1}}, "unknown setting 'input.strength'; did you mean 'strength'"),
        ({"input": "xy"}, "'input' is a section"),
        ({"qqq": 1}, "choose from version, method"),
        ({"preset": "papr"}, "unknown preset 'papr'; did you mean 'paper'"),
        ({"preset": None}, "'preset' has no value"),
        ({"method": "zerofilled"}, "method cannot be 'zerofilled'; did you mean 'zero-filled'"),
        ({"input.ignore_flags": "noise,revers"}, "input.ignore_flags cannot be 'revers'; did you mean 'reverse'"),
        ({"input.matrix": "8,8"}, "input.matrix cannot be .*too few"),
        ({"input.axes": "xq"}, "input.axes cannot be 'xq'; needs x and y"),
        ({"device": "gpu"}, "device cannot be 'gpu'; choose from cpu, cuda"),
        ({"upsample": "9"}, "upsample cannot be '9'; .* less than or equal to 4"),
        ({"upsample": "1.5"}, "upsample cannot be 1.5; .*integer"),
        ({"upsample": True}, "upsample cannot be 'true'"),
        ({"strength": "1,5"}, "strength cannot be '1,5'; write decimals with a point"),
        ({"strength": "nan"}, "strength cannot be nan; .*finite"),
        ({"strength": None}, "'strength' has no value"),
        ({"dictionary": " "}, "'dictionary' has no value"),
        ({"version": 2}, "version cannot be 2"),
        ({"input": {"key": "a"}, "input.key": "b"}, "'input.key' is set twice"),
    ],
)
def test_a_wrong_key_or_value_names_itself_and_the_nearest_right_one(overrides, message):
    with pytest.raises(InputError, match=message):
        load_settings(None, overrides)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("fats", "neither a preset nor a file; did you mean 'fast'"),
        ("absent.yaml", "absent.yaml: cannot be read"),
        ("./", "cannot be read"),
        ("wrong.yaml", "wrong.yaml: unknown setting 'upsampel'"),
        ("large.yaml", "large.yaml: is too large"),
    ],
)
def test_a_wrong_config_is_named(config, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "wrong.yaml", "upsampel: 2")
    write(tmp_path / "large.yaml", "#" * 2_000_000)
    with pytest.raises(InputError, match=message):
        load_settings(config)


def test_other_models_keep_the_16_iterations_that_their_configs_never_stated():
    assert load_settings().iterations == 6
    assert load_settings("guided").iterations == load_settings(None, {"model": "mine.safetensors"}).iterations == 16
    assert apply_overrides(load_settings(), {"model": "guided"}).iterations == 16
    assert apply_overrides(load_settings("guided"), {"model": "default"}).iterations == 6
    assert load_settings("guided", {"iterations": 8}).iterations == 8
