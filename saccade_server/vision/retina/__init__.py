"""The paper "Machine visual targeting modeled on biological reflexes": a Y retina and a colliculus.

Read `attention`, the loop, and `base`, the interface of its two retinas. Then follow a frame through the
paper: `window`, `logpolar`, `colliculus`, `motor`. Any stage asks for the motor with a `bid`.

`periphery` is the default retina, made for real cameras. It runs `horizontals` with `bipolars` (change
detection), `habituation` and `amacrines` with `priority` (clutter rejection), `pursuit` with `shadows`,
`interest` and `exploration`.
"""
