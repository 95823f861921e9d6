"""The backup routes."""

from fastapi import APIRouter

router = APIRouter()
