"""All that the stores of earlier releases need, so that they still open, resume and extend.

A store goes on under the rules that it was begun with, since its new values must be comparable
with its old ones. Nothing here runs for a store that this release began.

- `records` upgrades a manifest of store format 1.
- `sequential` holds the earlier versions of the sequential stopping rule.
- `fingerprints` recognises a model by the fingerprint that an earlier release gave it.
- `bagging` keeps the sample that an earlier release drew from a table.
- `journal` upgrades the plan that an earlier `certify` recorded.
- `reading` reads a model as release 1.0 did.
"""
