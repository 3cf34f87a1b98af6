"""How many patients of the public lung cohort each reader finds alone, and of how many it recovers the covariates."""

import pandas as pd

from tests.support import curious

METHODS = {
    "masked": {"method": "masked"},
    "spline": {"method": "spline"},
    "min_cell 5": {"method": "masked", "min_cell": 5},
    "min_cell 11": {"method": "masked", "min_cell": 11},
}


def main() -> None:
    rows = {
        name: {
            reader: f"{alone} alone, {len(found)} recovered"
            for reader, (alone, found) in curious.readers(*curious.lung(**keys)).items()
        }
        for name, keys in METHODS.items()
    }
    print(f"Of {sum(map(len, curious.lung()[1].values()))} patients")
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
