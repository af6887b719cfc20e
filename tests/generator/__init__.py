"""A seeded generator of recipes, whose results are compared with a naive implementation.

    PYTHONPATH=tests python -m generator --first 0 --count 5000 --processes 2

| Module | Its job |
|---|---|
| `plan` | What each recipe number stands for. |
| `data`, `starts` | Simulated tables, and the weights that a batch of recipes starts from. |
| `variants`, `fits` | The catalogue: the main options of each kind of step. |
| `recipes` | A plan becomes a recipe, with controls and limits that can be met. |
| `naive` | The manual, written out on a matrix of rows x replicates. |
| `running`, `checks` | The product runs a batch, and its results are compared. |
| `paths` | Lowered thresholds, which send small samples down the ways meant for large ones. |

A new kind of step, or a new option, needs a line in `variants.CATALOGUE` and its rule in
`naive.steps`.
"""
