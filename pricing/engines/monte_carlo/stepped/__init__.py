"""The stepping method: plain paths in any model, with Greeks by bumps.

`stepping` sets up the markets and `steps` walks them, with `bridge` for what happens within a step.
`vanilla` needs only end points. On a GPU, `cuda` launches `cuda_kernels`.
"""
