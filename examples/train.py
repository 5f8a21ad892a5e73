"""Train a Tweedie GLM, save it, load it again to price new business, and export its tariff.

Run ``python examples/train.py``. The policies are simulated; for your own, use
``actml.io.read_table``. It writes model.json, tariff.xlsx, tariff.csv and tariff.sql.
"""

from pathlib import Path

import pandas as pd

from actml import TweedieGLM, load, save
from actml.datasets import simulate_portfolio
from actml.io import tariff
from actml.rules import Monotone

policies = simulate_portfolio(50_000)

model = TweedieGLM(
    power="auto",
    features=["area", "driver_age", "vehicle", "bonus_level", "log_value"],
    categorical=["bonus_level"],
    exposure="exposure",
    rules=[Monotone("bonus_level", increasing=False)],  # a higher bonus never costs more
    unseen="error",  # refuse a new level, rather than price it at the base
).fit(policies, policies["loss"])
print(model.summary())
save(model, "model.json")

# Wherever prices are needed, only the file and the model's own columns are.
loaded = load("model.json")
quotes = pd.DataFrame(
    {
        "area": ["urban", "rural"],
        "driver_age": ["18-24", "55-69"],
        "vehicle": ["sports", "saloon"],
        "bonus_level": [0, 5],
        "log_value": [0.5, -0.2],
        "exposure": [1.0, 0.5],
    }
)
print(quotes.assign(loss_cost=loaded.predict(quotes).round(2)).to_string())

prices = tariff(loaded)
prices.to_excel("tariff.xlsx")
prices.to_csv("tariff.csv")
query = f"SELECT *, {prices.to_sql(table='policies')} AS loss_cost FROM policies"
Path("tariff.sql").write_text(query, encoding="utf-8")
