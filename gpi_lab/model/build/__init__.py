"""The constructors behind `MDP`: arrays in other layouts, functions and other libraries."""
