"""Whether compiled code keeps its ordering contract.

`calling` runs a function's machine code down every path. `traces` reduces a path to the steps that a
memory model looks at. `guarantees` says which accesses each contract orders, and `judge` puts the steps
into the litmus tests that show whether they are.
"""
