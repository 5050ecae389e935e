"""FastAPI dependencies for the console's routes."""

from typing import Annotated

from fastapi import Depends, Form, Request

from consult_node.actions import Actions
from consult_node.console.access.guard import check_token


async def _actions(request: Request) -> Actions:
    return request.app.state.actions


async def _who(request: Request) -> str:
    return request.state.visitor.name


async def _who_sent_the_form(request: Request, token: Annotated[str, Form()] = "") -> str:
    check_token(token, request.state.visitor.form_token)
    return request.state.visitor.name


Node = Annotated[Actions, Depends(_actions)]
Who = Annotated[str, Depends(_who)]
WhoSentTheForm = Annotated[str, Depends(_who_sent_the_form)]
