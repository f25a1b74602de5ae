"""`fast`: a central solver that runs in every slot. docs/explanation/rivals.md describes it."""
