"""The measures of public health: standardised rates, causes of death and healthy years."""
