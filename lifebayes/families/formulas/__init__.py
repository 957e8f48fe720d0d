"""Users' formulas, evaluated so that both tails survive rounding.

    method ─▶ tracing ─▶ translation and algebra ─▶ program ─▶ floats, then anchored numbers

`tracing` records what a method does. `translation` restates that in the few operations of
`algebra`, which removes the cancellations that it can see. `program` evaluates the result in
floats, and hands the values that rounding has put in doubt to `anchored`.
"""
