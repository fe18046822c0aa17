"""What every other part needs: kinds of arrays, argument checks, scales, types and fork safety."""
