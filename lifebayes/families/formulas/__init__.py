"""Users' formulas, evaluated so that both tails survive rounding.

    method ─▶ tracing ─▶ translation and algebra ─▶ steps ─▶ program

`tracing` records what a method does. `translation` restates that in the few operations of
`algebra`, which removes the cancellations that it can see. `steps` writes the result out as array
operations. `program` runs them in floats, and hands the values that rounding has put in doubt to
`logarithmic` numbers, which have more range, and then to `anchored` ones, which survive more
cancellation. `traced` holds the whole to what numpy makes of the formula, which `replay` computes.
"""
