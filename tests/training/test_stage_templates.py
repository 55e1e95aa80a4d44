import pytest

from cdl_lambda.config.errors import InputError
from cdl_lambda.training.recipes import load_recipe
from cdl_lambda.training.training_recipe import TrainingRecipe

SHARED = """
templates:
  common: {batch: 2, decay: 0.5, simulation: {size: 56, varied: true}, dictionaries: {default: 4, fast: 1}}
  gentle: {like: common, decay: 1}
  wide: {batch: 3, simulation.size: 72}
stages:
  - {like: gentle, steps: 1, simulation: {size: 64}, dictionaries: {fast: 2}}
  - {like: [gentle, wide], steps: 2}
  - {steps: 3, dictionaries: {fast: 1}}
"""
IN_FULL = """
stages:
  - {steps: 1, batch: 2, decay: 1, simulation: {size: 64, varied: true}, dictionaries: {fast: 2}}
  - {steps: 2, batch: 3, decay: 1, simulation: {size: 72, varied: true}, dictionaries: {default: 4, fast: 1}}
  - {steps: 3, dictionaries: {fast: 1}}
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **overrides):
        (tmp_path / "mine.yaml").write_text(text)
        return load_recipe(TrainingRecipe, str(tmp_path / "mine.yaml"), overrides)

    return load


def test_a_recipe_with_templates_is_the_recipe_in_full(load):
    shared = load(SHARED, seed="7")
    assert shared == load(IN_FULL, seed="7") and shared.seed == 7
    assert "templates" not in shared.model_dump()  # what is stored keeps the keys that every release knows


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("like: gentle", "like: gentel", "unknown template 'gentel'; did you mean 'gentle'"),
        ("like: gentle", "lik: gentle", "did you mean 'like'"),
        ("common: {", "common: {like: gentle, ", "template common: .* above its use"),
        ("batch: 3", "bach: 3", "did you mean 'batch'"),
        ("{batch: 3, simulation.size: 72}", "3", "each with keys of a stage"),
    ],
)
def test_a_slip_is_named(load, right, wrong, cause):
    with pytest.raises(InputError, match=cause):
        load(SHARED.replace(right, wrong))
