import click


@click.command("list")
def command() -> None:
    """List the studies in the catalogue."""
    from bayes_rr.studies.catalogue import describe_catalogue

    studies = describe_catalogue()
    width = max(len(name) for name, _, _ in studies)
    for name, model, title in studies:
        click.echo(f"{name:<{width}}  {model:<9}  {title}")
