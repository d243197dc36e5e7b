"""The paper's blind search, which `search.method: vfastr` selects. See docs/search-paper.md."""
