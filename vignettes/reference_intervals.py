# %% [markdown]
# # A laboratory's reference intervals
#
# A laboratory has measured an enzyme in 3,000 healthy children and young adults. Its computer
# system takes a lower and an upper limit for each sex and band of age. Which bands, and which
# limits?
#
# The data are simulated. The enzyme peaks in puberty, earlier in girls, and then falls to its adult
# level.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import qgrowth as qg

rng = np.random.default_rng(1)
people = pd.DataFrame({"sex": rng.choice(["F", "M"], 3000), "age": rng.uniform(2, 30, 3000)})
after_puberty = people["age"] - np.where(people["sex"] == "F", 11.5, 13.5)
peak = 0.2 * np.exp(-((after_puberty / 2) ** 2))
fall = 0.7 / (1 + np.exp(-(after_puberty - 3.5)))
people["enzyme"] = 200 * np.exp(peak - fall + 0.3 * rng.normal(size=3000))

# %% [markdown]
# ## Do the sexes need separate limits?
#
# Start with one chart for both, and count who falls beyond its limits. The enzyme is skewed, so it
# is fitted on the log scale. Borrowing steadies the two outer curves, which are the ones that
# matter.

# %%
options = {"tau": [0.025, 0.1, 0.5, 0.9, 0.975], "transform": "log", "borrow": True}
common = qg.gcrq("enzyme ~ ps(age)", people, **options)

shares = common.calibration(people, by=["sex", "age"], bins=[2, 10, 13, 18, 30])
upper = shares[shares["tau"] == 0.975]
flagged = upper.assign(percent_above=100 * (1 - upper["observed"]))
print(flagged.pivot(index="age", columns="sex", values="percent_above").round(1))

# %% [markdown]
# Each cell should be near 2.5. From 13 to 18, a common upper limit flags too many healthy boys and
# hardly any girls, so it would miss disease in girls. The sexes need their own limits.
#
# ## From curves to bands
#
# `intervals` finds the fewest bands whose limits stay close to the curves. At the default tolerance
# of 0.25 in z, the fall after puberty would need bands of a few months. This laboratory accepts
# 0.5, at which a limit flags from 0.7% to 7.2% at the worst age in its band.

# %%
fit = qg.gcrq("enzyme ~ sex + ps(age, by=sex)", people, **options)

figure, axes = plt.subplots(1, 2, figsize=(9.6, 4), sharey=True, layout="constrained")
table = fit.intervals("age", tolerance=0.5, confidence={"n_boot": 100, "seed": 1}, ax=axes)
plt.show()

print(table.iloc[:, :6].round(2).to_string(index=False))

# %% [markdown]
# The bands are wide where the curves are flat, and narrow where they fall. A band holds from its
# start up to, but not including, its end. The shading is the 90% confidence interval of each limit,
# which the table has too.

# %%
girls = table[table["sex"] == "F"]
print(girls[["start", "end", "upper", "upper_ci_low", "upper_ci_high"]].round(1))

# %% [markdown]
# ## What would the customary bands cost?
#
# Suppose that the system now has bands for children, teenagers and adults. `breaks` gives the right
# limits for those bands, and shows how far they lie from the curves.

# %%
print(fit.intervals("age", breaks=[2, 12, 18, 30]).round(2))

# %% [markdown]
# Each band flags 5% of its people in all. But the teenagers' bands depart by more than 2 in z, so
# each limit flags many healthy people at one end of the band and hardly anyone at the other.
#
# ## Check the table as it will be used
#
# Read the table back as a reference of its own, and count whom it flags.

# %%
steps = qg.from_table(table, "enzyme ~ age + sex", until="end")
print(steps.calibration(people, by="sex")[["sex", "tau", "n", "observed"]].round(3))

# %% [markdown]
# [Reference intervals and cut-offs](../reference-intervals.md) has the rules for the bands, and
# what detection limits, rounding and sampling weights do to them.
