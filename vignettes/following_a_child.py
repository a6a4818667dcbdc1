# %% [markdown]
# # Following a child
#
# A clinic has a saved chart, and a girl whose height is slipping down it. Is her fall unusual, and
# what should the next visit show? All the children here are simulated.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import qgrowth as qg

survey = qg.datasets.simulate_growth(5000, seed=1)
formula = "height ~ gender + ps(age, by=gender, monotone=True)"
fit = qg.gcrq(formula, survey, tau=[0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97], borrow=True)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "height.json"
    fit.save(path, description="Simulated children", units={"height": "cm", "age": "years"})
    chart = qg.load(path)

# %% [markdown]
# ## Learn how z-scores persist
#
# The chart comes from a survey that saw each child once, so it says nothing of change. For that the
# clinic uses its own records of healthy children, measured at whatever ages they came.

# %%
records = qg.datasets.simulate_growth(600, seed=2, visits=5)
tracking = chart.tracking(records, id="id")
print(tracking.correlation([3, 5, 7, 9]).round(2))

# %% [markdown]
# Each entry is the correlation between a child's z-scores at two ages. The diagonal is for two
# separate measurements at one age, so measurement error keeps it below 1. In real children the
# correlation fades as the gap grows, fastest in infancy and puberty. In this simulation it is 0.8
# at any gap.
#
# ## Score each visit against the last
#
# Ada starts very tall and comes down a little. Bea starts near the median and falls. `expected_z`
# is the usual score of children who had the same one at the visit before. `gain_z` says how far the
# child is from that, in SDs, so a gain below -2 is an unusual fall.

# %%
visits = pd.DataFrame(
    {
        "id": ["Ada"] * 3 + ["Bea"] * 3,
        "gender": "Female",
        "age": [3, 5, 7] * 2,
        "height": [103.5, 117.0, 128.0, 95.5, 108.5, 114.0],
    }
)
print(visits.join(tracking.scores(visits)).round(2))

# %% [markdown]
# Ada's z-score drops at each visit, but so does that of most children who measure as tall as she
# did: her gains are ordinary. Bea's last gain is one that few healthy children have, although her
# height is still within the chart.
#
# ## Forecast
#
# The forecast uses all of Bea's visits. It is where a healthy child with her history would be, so a
# height below it at the next visit is further evidence that something is wrong.

# %%
bea = visits[visits["id"] == "Bea"]
print(tracking.forecast(bea, at=[8, 9], tau=[0.025, 0.5, 0.975]).round(1))

tracking.plot(bea, at=10)
plt.show()

# %% [markdown]
# The shaded fan is the forecast. It starts above her last point, because a part of any one
# measurement does not last.
#
# `tracking.save` writes the chart and the correlation to one file for other clinics.
# [Repeated visits](../repeated-visits.md) gives the model and the rules for untidy records.
