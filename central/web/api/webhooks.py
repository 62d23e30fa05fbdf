"""Routes for webhooks."""

from operator import attrgetter

from central.operations import webhooks
from central.operations.webhooks import NewWebhook
from central.store.webhooks import Webhook
from central.web.api.routing import Actor, Form, Here, Name, Text, new_router
from central.web.http.paging import Page, Paged

router = new_router("webhooks")


class Address(Form):
    url: Text


@router.get("/webhooks")
def list_webhooks(platform: Here, actor: Actor, window: Paged) -> Page[Webhook]:
    """Each with the number of notices that have not arrived."""
    return window.page(webhooks.list_webhooks(platform, actor, window.start(str, ""), window.most), attrgetter("party"))


@router.put("/webhooks/{party}")
def set_webhook(platform: Here, actor: Actor, party: Name, address: Address) -> NewWebhook:
    """Each call makes a new secret, which is shown this once."""
    return webhooks.set_webhook(platform, actor, party, address.url)


@router.delete("/webhooks/{party}", status_code=204)
def remove_webhook(platform: Here, actor: Actor, party: Name) -> None:
    webhooks.remove_webhook(platform, actor, party)
