"""Two public tables, raw and in their own order, with the models that the studies and tests fit to them.

nycflights13 is CC0, from the US Bureau of Transportation Statistics. The RAND Health Insurance Experiment's
extract is in the public domain and ships with statsmodels.
"""

from functools import cache
from importlib.metadata import distribution
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

FAMILIES = {"linear": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}
ORIGIN = {"name": "origin", "levels": ["EWR", "JFK", "LGA"]}
CARRIERS = ["9E", "AA", "AS", "B6", "DL", "EV", "F9", "FL", "HA", "MQ", "OO", "UA", "US", "VX", "WN", "YV"]
CARRIER = {"name": "carrier", "levels": CARRIERS}
HIE = ["lncoins", "idp", "lpi", "fmde", "physlm", "disea", "hlthg", "hlthf", "hlthp"]


@cache
def flights() -> pd.DataFrame:
    # The package's own loader needs pkg_resources, which is gone.
    table = pd.read_csv(str(distribution("nycflights13").locate_file("nycflights13/data/flights.csv.zip")))
    table = table.dropna(subset=["arr_delay"]).reset_index(drop=True)
    table["late"] = (table["arr_delay"] > 15).astype(int)
    return table[["month", "hour", "origin", "carrier", "distance", "dep_delay", "arr_delay", "late", "tailnum"]]


@cache
def weather() -> pd.DataFrame:
    """Each hour of a year at JFK."""
    table = pd.read_csv(str(distribution("nycflights13").locate_file("nycflights13/data/weather.csv")))
    return table[table["origin"] == "JFK"]


@cache
def rand_hie() -> pd.DataFrame:
    table = sm.datasets.randhie.load_pandas().data
    return table.assign(visited=(table["mdvis"] > 0).astype(int))


CASES: dict[str, tuple[Any, dict[str, Any]]] = {
    "flights linear": (
        flights,
        {"kind": "linear", "target": "arr_delay", "features": ["dep_delay", "distance", "hour", ORIGIN]},
    ),
    "flights logistic": (
        flights,
        {"kind": "logistic", "target": "late", "features": ["distance", "hour", ORIGIN, CARRIER]},
    ),
    "RAND HIE linear": (rand_hie, {"kind": "linear", "target": "mdvis", "features": HIE}),
    "RAND HIE logistic": (rand_hie, {"kind": "logistic", "target": "visited", "features": HIE}),
    "RAND HIE poisson": (rand_hie, {"kind": "poisson", "target": "mdvis", "features": HIE}),
}


def design(table: pd.DataFrame, spec: dict[str, Any]) -> pd.DataFrame:
    columns = {"Intercept": np.ones(len(table))}
    for feature in spec.get("features", []):
        if isinstance(feature, str):
            columns[feature] = table[feature].to_numpy(float)
            continue
        for level in feature["levels"][1:]:
            columns[f"{feature['name']}[T.{level}]"] = (table[feature["name"]] == level).to_numpy(float)
    return pd.DataFrame(columns)


def offline(table: pd.DataFrame, spec: dict[str, Any]) -> Any:
    """statsmodels' fit of the same model, with HC0 errors."""
    x, y = design(table, spec), table[spec["target"]].to_numpy(float)
    if spec["kind"] == "quantile":
        return sm.QuantReg(y, x).fit(q=spec.get("tau", 0.5), max_iter=5000)
    return sm.GLM(y, x, family=FAMILIES[spec["kind"]]()).fit(cov_type="HC0", tol=1e-10)


if __name__ == "__main__":
    sample = flights().sample(100_000, random_state=2013)[["late", "distance", "hour", "origin"]]
    sample.to_csv("service/halfwidth/data/flights.csv.gz", index=False, compression={"method": "gzip", "mtime": 0})
