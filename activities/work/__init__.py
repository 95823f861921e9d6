"""Plans, forecasts and appraisals."""
