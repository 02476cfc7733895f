"""From terms and constraints to the matrices and vectors of `N dU/dt + M U + G(U) = F(t)`."""
