"""Small structured products, as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsequorum.base.record import to_json
from pulsequorum.products.files import atomic, check_product, provenance


def write_document(
    path: Path, product: str, settings: Mapping[str, Any], content: Mapping[str, Any]
) -> None:
    """Write `content`, in which arrays become lists."""
    text = json.dumps(provenance(product, settings) | dict(content), default=to_json)
    with atomic(path) as partial:
        partial.write_text(text + "\n", encoding="utf-8")


def read_document(path: Path, *products: str) -> dict[str, Any]:
    """Read a document that is one of `products`."""
    try:
        content = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        content = {}
    check_product(path, content, *products)
    return content
