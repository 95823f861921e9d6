"""The schedule routes."""

from fastapi import APIRouter

router = APIRouter()
