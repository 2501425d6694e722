"""What is measured on a solution. `_quantity` says what a model asks of one."""
