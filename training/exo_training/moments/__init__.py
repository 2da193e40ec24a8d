"""The joint-moment network of Molinaro 2024: training, the published weights, and scores."""
