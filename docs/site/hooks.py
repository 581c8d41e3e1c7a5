"""MkDocs's hooks. They bring results/ and examples/ into the site, and turn its formulas into MathML."""

import ast
import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]


def _examples() -> str:
    parts = ["# Example scripts\n\nThese are in the folder `examples/` of the source. Each runs by itself."]
    for path in sorted((ROOT / "examples").glob("*.*")):
        text, language = path.read_text("utf-8"), "python" if path.suffix == ".py" else "toml"
        opening = (ast.get_docstring(ast.parse(text)) or "").split("\n\n")[0] if language == "python" else ""
        code = f"<details markdown><summary>The file</summary>\n\n```{language}\n{text}```\n\n</details>"
        parts.append(f"## {path.name} {{#{path.stem}}}\n\n{opening}\n\n{code}")
    return "\n\n".join(parts)


def on_files(files: Any, config: Any) -> None:
    files.append(File.generated(config, "examples.md", content=_examples()))
    for path in [*ROOT.glob("results/*.md"), *ROOT.glob("results/figures/*.png")]:
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written for the source's folders, and the word after a block's language is for the tests."""
    top = "../" * page.file.src_uri.count("/")
    markdown = re.sub(r"\]\((?:\.\./)+examples/?(\w*)[.\w]*\)", rf"]({top}examples.md#\1)", markdown).replace("#)", ")")
    markdown = re.sub(r"\]\((?:\.\./)+results/", f"]({top}results/", markdown)
    return re.sub(r"^```python \w+$", "```python", markdown, flags=re.MULTILINE)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Browsers draw MathML by themselves, so no script is needed. A page that a docstring names becomes a link."""

    def formula(found: re.Match[str]) -> str:
        tag, source = found[1], html.unescape(found[2])
        mathml = convert(source, display="block" if tag == "div" else "inline")
        # The converter sets these as letters, with no space around them.
        mathml = re.sub(r"<mi>(log|exp|sin|cos|~)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    if page.file.src_uri.startswith("reference/"):
        content = re.sub(r"docs/([\w-]+)\.md", r'<a href="../\1.html">\g<0></a>', content)
    return re.sub(r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', formula, content, flags=re.DOTALL)
