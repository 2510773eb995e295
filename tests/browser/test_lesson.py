"""A teacher's lesson on the Kalman filter and Gibbs sampling, with no data loaded."""

from playwright.sync_api import expect

PROJECTOR = {"width": 1024, "height": 768}


def test_a_lesson_on_the_filter_and_on_gibbs_sampling(tab):
    tab.page.set_viewport_size(PROJECTOR)
    tab.go("The filter")
    tab.sees("Predict: visit 1")
    drawing = tab.main.locator(".vega-embed svg.marks, .vega-embed canvas.marks").first
    drawing.evaluate("node => node.dataset.first = 'yes'")
    tab.click("Next")
    expect(tab.main.get_by_test_id("stMetricValue")).to_have_text("0.57")
    expect(drawing).to_have_attribute("data-first", "yes")  # redrawn in place, so it did not blink
    tab.click("Play", settle=False)
    expect(tab.main.get_by_text("(step 2 of 31)")).to_have_count(0)  # it moves on by itself
    tab.click("Restart")  # which also stops it
    tab.sees("(step 1 of 31)")
    tab.click("Finish the filter")
    tab.click("Next")
    tab.sees("Smooth: visit 7")
    assert tab.cut_off() == []
    expect(tab.main.locator(".katex-error")).to_have_count(0)

    answer = tab.main.get_by_text("A missed visit is just a longer gap")
    expect(answer).to_be_hidden()
    tab.main.get_by_text("Drop visit 4.").click()
    expect(answer).to_be_visible()

    tab.go("What models assume")
    assert tab.cut_off() == []
    tab.go("Sampling")
    assert tab.cut_off() == []
    assert "First draw" in tab.traces("drawn paths")
    tab.tick("Two samplers")
    assert set(tab.traces("race")) == {"Blocked", "Algorithm 2"}
    plot = tab.main.locator(".st-key-race .js-plotly-plot")
    plot.evaluate("plot => { plot.on('plotly_animatingframe', () => plot.dataset.replayed = 'yes') }")
    plot.locator(".updatemenu-button").click()
    expect(plot).to_have_attribute("data-replayed", "yes")
    expect(tab.main.locator(".katex-error")).to_have_count(0)
    expect(tab.sidebar).to_contain_text("No cohort is loaded yet")
