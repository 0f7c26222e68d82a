from cross.calls.listings import atomic_instructions as atomic_instructions  # ALIAS
