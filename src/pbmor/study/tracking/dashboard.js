// Store each prepared view where MLflow keeps the user's own. What the user changes stays, until the view itself does.
function adoptViews(views) {
  for (const [experiment, view] of Object.entries(views)) {
    const adopted = `pbmor.view.${experiment}`;
    const own = `MLflowLocalStorage-1.1-ExperimentPage-${JSON.stringify([experiment])}-ReactComponentState`;
    if (localStorage.getItem(adopted) !== view) {
      localStorage.setItem(own, JSON.stringify({ ...JSON.parse(localStorage.getItem(own)), ...JSON.parse(view) }));
      localStorage.setItem(adopted, view);
    }
  }
  // Else the assistant's panel opens by itself, and takes a third of the table's room.
  localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true");
  localStorage["mlflow.workflowType_v1"] ??= JSON.stringify("machine_learning"); // and not the pages for language models
}
