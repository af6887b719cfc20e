"""A seeded generator of recipes, whose results are compared with a naive implementation.

    PYTHONPATH=tests python -m generator --first 0 --count 5000 --processes 2

| Module | Its job |
|---|---|
| `plan` | What each recipe number stands for. |
| `data`, `starts` | Simulated tables, and the weights that a batch of recipes starts from. |
| `variants`, `fits` | The catalogue: the main options of each kind of step. |
| `recipes` | A plan becomes a recipe, with controls and limits that can be met. |
| `naive` | The manual, written out on a matrix of rows x replicates. |
| `product` | The product, through its public interface and views. |
| `checks`, `variances` | The comparisons of weights and estimates, and of linearised errors. |
| `running` | A batch of recipes goes through all of these. |
| `thresholds` | Lowered thresholds, which send small samples down the ways meant for large ones. |

A new kind of step, or a new option, needs a line in `variants.CATALOGUE` and its rule in
`naive.steps`.
"""
