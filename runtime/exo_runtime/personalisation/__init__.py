"""Human-in-the-loop personalisation, beside the control loop."""
