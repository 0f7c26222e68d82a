"""Whether compiled code keeps its ordering contract.

`calling` runs a function's machine code down every path. `traces` reduces a path to the steps that a
memory model looks at. `promises` says which accesses each contract orders, and `shapes` puts the steps
into the litmus test that shows whether they are.
"""
