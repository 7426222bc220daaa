<BundleInfo name="ChimeraX-MapAlign" version="1.0.0" package="chimerax.mapalign" customInit="true"
            minSessionVersion="1" maxSessionVersion="1">

  <Author>The MapAlign developers</Author>
  <!-- The bundle builder requires both elements. The Toolshed needs them filled in before a release. -->
  <Email></Email>
  <URL></URL>
  <License>MIT</License>

  <Synopsis>Align cryo-EM density maps, whatever their pose, hand or symmetry</Synopsis>
  <Description>The emalign command and the Align Maps tool put one cryo-EM density map on another, whatever their
rotation, hand, shift, symmetry, box or voxel size, and say whether to trust the result. The method builds on
Harpaz and Shkolnisky's alignment by common lines.</Description>

  <Categories>
    <Category name="Volume Data"/>
  </Categories>

  <Dependencies>
    <Dependency name="ChimeraX-Core" version="~=1.7"/>
    <Dependency name="ChimeraX-Atomic" version="~=1.0"/>
    <Dependency name="ChimeraX-ColorKey" version="~=1.0"/>
    <Dependency name="ChimeraX-Geometry" version="~=1.0"/>
    <Dependency name="ChimeraX-Graphics" version="~=1.0"/>
    <Dependency name="ChimeraX-Label" version="~=1.0"/>
    <Dependency name="ChimeraX-Map" version="~=1.0"/>
    <Dependency name="ChimeraX-MapData" version="~=2.0"/>
    <Dependency name="ChimeraX-MapFit" version="~=2.0"/>
    <Dependency name="ChimeraX-Markers" version="~=1.0"/>
    <Dependency name="ChimeraX-mmCIF" version="~=2.0"/>
    <Dependency name="ChimeraX-Movie" version="~=1.0"/>
    <Dependency name="ChimeraX-PDB" version="~=2.0"/>
    <Dependency name="ChimeraX-StdCommands" version="~=1.0"/>
    <Dependency name="ChimeraX-Surface" version="~=1.0"/>
    <Dependency name="ChimeraX-UI" version="~=1.0"/>
    <Dependency name="numpy" version="&gt;=1.25"/>
    <Dependency name="scipy" version="&gt;=1.11"/>
    <Dependency name="finufft" version="&gt;=2.2"/>
    <Dependency name="mrcfile" version="&gt;=1.4"/>
    <Dependency name="threadpoolctl" version="&gt;=3.5"/>
  </Dependencies>

  <AdditionalPackages>
    <Package name="chimerax.mapalign.cli" folder="src/cli"/>
    <Package name="chimerax.mapalign.engine" folder="src/engine"/>
    <Package name="chimerax.mapalign.figures" folder="src/figures"/>
    <Package name="chimerax.mapalign.files" folder="src/files"/>
    <Package name="chimerax.mapalign.jobs" folder="src/jobs"/>
    <Package name="chimerax.mapalign.library" folder="src/library"/>
    <Package name="chimerax.mapalign.plugin" folder="src/plugin"/>
    <Package name="chimerax.mapalign.wording" folder="src/wording"/>
  </AdditionalPackages>

  <DataFiles>
    <DataFile>py.typed</DataFile>
    <DataFile>icons/align.svg</DataFile>
    <DataFile>docs/user/commands/emalign.html</DataFile>
    <DataFile>docs/user/tools/alignmaps.html</DataFile>
  </DataFiles>

  <Providers manager="toolbar">
    <Provider tab="Map" section="Calculations" name="emalign" display_name="Align" icon="align.svg"
              description="Align two maps from any start, or open the Align Maps panel"/>
  </Providers>

  <Classifiers>
    <PythonClassifier>Development Status :: 4 - Beta</PythonClassifier>
    <!-- table: commands -->
    <ChimeraXClassifier>Command :: emalign :: Volume Data :: align density maps, or dock a model in a map</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign compare :: Volume Data :: show how far and where two maps agree</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign parts :: Volume Data :: find the rigid parts that moved between two states</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign morph :: Volume Data :: make a morph in which the domains travel</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign symmetry :: Volume Data :: name a map's symmetry, and put it on its axes</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign hand :: Volume Data :: tell whether a map has the wrong hand, and flip it</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign classes :: Volume Data :: sort 3D classes into states, and say how they differ</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign combine :: Volume Data :: join focused refinements into one composite map</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign image :: Volume Data :: find which view of a map a 2D image shows</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign stop :: Volume Data :: cancel running jobs</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign fit :: Volume Data :: refine what was matched, with fitmap</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign save :: Volume Data :: write an aligned map, its motion, a complex, or sorted classes</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign rest :: Volume Data :: open the density that no model explains</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign resample :: Volume Data :: put a map on another's grid</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign carry :: Volume Data :: move half maps, masks and models as a map has moved</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign restore :: Volume Data :: put what was aligned back in its pose</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign play :: Volume Data :: play the morph, or record it as a film</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign figure :: Volume Data :: show what you made last as a figure</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign methods :: Volume Data :: log a sentence for a paper's methods</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign link :: Volume Data :: run a link of the log</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign pose :: Volume Data :: apply one of a result's poses</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign levels :: Volume Data :: show moved maps at the reference's contour level</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign plot :: Volume Data :: plot a result's Fourier shell correlation</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign report :: Volume Data :: log one result in full</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign region :: Volume Data :: open the region that was matched</ChimeraXClassifier>
    <ChimeraXClassifier>Command :: emalign states :: Volume Data :: show the states that were found last, or make more or fewer</ChimeraXClassifier>
    <!-- end -->
    <ChimeraXClassifier>Tool :: Align Maps :: Volume Data :: Align density maps</ChimeraXClassifier>
  </Classifiers>

</BundleInfo>
