"""From a plan to the step program that back ends print."""
