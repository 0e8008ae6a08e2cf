"""Steers Schemathesis to the objects in world.toml, and away from the account that it is signed in as."""

import itertools

import schemathesis

EXISTING = {"account": 4, "organization": "transit", "api": "timetable", "profile": 2, "application": 6, "token": 1, "subscription": 1, "key": 1}
calls = itertools.count()


@schemathesis.hook
def before_call(context, case, kwargs):
    parameters = case.path_parameters or {}
    if case.method.upper() != "DELETE" and next(calls) % 2:
        parameters.update({name: value for name, value in EXISTING.items() if name in parameters})
    if str(parameters.get("account")) == "1":
        parameters["account"] = 5
