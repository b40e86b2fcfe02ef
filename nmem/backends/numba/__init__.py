"""The compiled backend: one engine, which calls each part's compiled methods through addresses.

docs/architecture.md says what each module does.
"""
