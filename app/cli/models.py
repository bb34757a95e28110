"""`sparsestream models`."""

from app.cli.client import DEFAULT_URL, AsJson, Client, Url
from app.cli.terminal import print_json, print_table, warn


def models(url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """List the models."""
    with Client(url) as client:
        listing = client.json("GET", "/v1/models")
    for name in listing.get("unreadable", ()):
        warn(f"model {name} cannot be read; `sparsestream features {name}` says why")
    if as_json:
        print_json(listing)
    elif not listing["models"]:
        print("There are no models yet. `sparsestream learn MODEL FILE` makes one.")
    else:
        print_table(
            ("model", "learner", "task", "samples", "features", "active"),
            (
                (
                    model["name"],
                    model["spec"]["learner"],
                    model["spec"]["task"],
                    *(f"{model[count]:,}" for count in ("samples_seen", "n_features", "n_active")),
                )
                for model in listing["models"]
            ),
        )
