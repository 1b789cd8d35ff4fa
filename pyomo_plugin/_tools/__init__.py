"""Stand-ins for the companions of Ipopt: PyNumero's library, ipopt_sens, k_aug, dot_sens and cyipopt."""
